"""The master coroutine and the pool actors, on Dask."""
