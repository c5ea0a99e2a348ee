"""The queues of resources that are not first come, first served."""
