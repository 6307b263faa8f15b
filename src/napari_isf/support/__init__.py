"""What every folder uses: boxes, memory limits, threads, and compiling. Internal."""
