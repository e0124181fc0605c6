"""What a run tells of itself: its result, its statistics, and the solvers' claims."""
