"""Work over processes and ranks. The only place that imports mpi4py or schwimmbad. Private.

The root runs the job as if it were alone, and hands tasks to a team. The other ranks only serve
tasks, so they cannot disagree with it about what comes next.
"""
