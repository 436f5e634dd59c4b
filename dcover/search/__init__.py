"""Pools of boxes, and the work(Q, R) unit that covers them."""
