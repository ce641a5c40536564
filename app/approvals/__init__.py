"""A second operator's approval for an activation or a forced delivery."""
