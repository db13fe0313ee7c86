"""Reading and writing systems and controllers. Nothing in a file is ever evaluated."""
