"""Many solves of one problem, on several processes."""
