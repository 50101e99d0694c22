"""A process that fills the kernel cache. For each job that it reads, it prints kernels' names and a blank line."""

import sys

from gtvv.core.warmup import do_job

from .compiling import seldom_collecting, telling_of_kernels


def main() -> None:
    """Work until the input ends."""
    with seldom_collecting(), telling_of_kernels(lambda name: print(name, flush=True)):
        for line in sys.stdin:
            do_job(line.strip())
            print(flush=True)


if __name__ == "__main__":
    main()
