from threadpoolctl import threadpool_info, threadpool_limits

from polyquery.kernels.blas import quiet_blas


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_overlapping_limits_are_lifted_by_the_last_to_leave():
    with threadpool_limits(2, "blas"):
        before = threads()
        first, second = quiet_blas(10**6, 5), quiet_blas(10**6, 5)
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert 1 in threads()
        assert threads() == before
