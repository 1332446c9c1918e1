from benchmarks.foundation.command import main

main()
