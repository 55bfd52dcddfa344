"""`copy --slurm`: a shell on each node of the allocation, with one job step and no ssh.

job    the nodes of the job that this process runs in
step   the job step, whose tasks call back. Start here
shell  one of those calls, which stands where a login by ssh would
"""
