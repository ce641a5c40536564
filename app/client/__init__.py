"""What a processor imports. It talks HTTP only."""
