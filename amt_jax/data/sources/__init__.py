"""What each dataset holds and how it is split: one module a dataset."""
