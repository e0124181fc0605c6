"""The loop and its parts. Nothing here imports torch."""
