"""What all PyTorch networks share: the device, and the training loop."""
