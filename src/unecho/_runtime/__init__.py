"""What runs when echo is cancelled: models, streams and recordings around the compiled engine. No PyTorch."""
