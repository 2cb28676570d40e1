"""What is done to a running network: a drill, a survey and an update."""
