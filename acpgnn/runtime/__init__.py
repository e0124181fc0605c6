"""The machine: cores, memory, processes and Ray. Nothing here knows of models."""
