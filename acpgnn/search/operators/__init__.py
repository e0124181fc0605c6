"""The sources of jobs that the loop can run."""
