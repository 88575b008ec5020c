"""What the Snakemake rules need: the plan of files, and the body of each job."""
