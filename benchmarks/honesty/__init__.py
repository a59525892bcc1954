"""Whether the error beside a fit can be believed, on cases drawn anew from a seed.

    python -m benchmarks.honesty --seed 1 [functions] [data] [few_calls]

Cases of even index come from the families in `development`, on which constants may be tuned. Those of odd
index come from `held_out`: do not read or run those until the code is final. No test may import either.
"""
