portfolio=None
