"""One product, from X to the verified result. In the order for reading:

product         admit it, encode X as integers, run rounds, and decode the result
batching        narrow products that wait for the same matrix go as one
round           one integer product: the scheduler's commands, carried out on the fleet
verification    the only way for a worker's results to become verified
"""
