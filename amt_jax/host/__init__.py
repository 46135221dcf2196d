"""The machine: files and buckets, processes, memory, progress bars."""
