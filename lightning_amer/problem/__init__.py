"""A process and a contract bound to a time grid: the one stopping problem that every later package sees."""
