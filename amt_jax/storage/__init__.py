"""What is kept: workdirs, exported and bundled models, and imported PyTorch weights."""
