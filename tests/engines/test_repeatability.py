import os
import subprocess
import sys


def test_a_kernel_gives_the_same_digits_freshly_compiled_as_from_the_cache(tmp_path):
    # A kernel called by another exists twice, optimised apart. If its sums may be reordered, the copies differ.
    script = "import dslprice; v = dslprice.price('american put K=100 on GBM(S=90, r=5%, sigma=.2) T=1')[0]"
    command = [sys.executable, "-c", f"{script}; print(v.engine, v.price, v.error)"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output(command, env=environment, text=True) for _ in range(2))
    assert fresh == cached
    assert fresh.startswith("integral 11.4927")
