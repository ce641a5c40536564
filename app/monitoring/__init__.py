"""How the service tells operators about itself: logs, metrics, alarms and webhooks."""
