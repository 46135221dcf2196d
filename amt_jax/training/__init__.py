"""The training loop, with its sharding, optimizers, checkpoints and logs."""
