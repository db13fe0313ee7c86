"""State feedback, output feedback, estimators, and the reduction of their order."""
