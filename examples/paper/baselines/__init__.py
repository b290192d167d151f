"""The methods that the paper compares with. They run in memory, for reproducing its tables."""
