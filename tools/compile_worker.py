"""A process that caches the kernels of the job in its argument, and prints their names as it goes."""

import sys

from gtvv.core.pipeline.compile_jobs import do_job

from .compiling import seldom_collecting, telling_of_kernels


def main() -> None:
    """Do the job. If the parent has gone, printing the next name ends this process too."""
    with seldom_collecting(), telling_of_kernels(lambda name: print(name, flush=True)):
        do_job(sys.argv[1])


if __name__ == "__main__":
    main()
