from spikegate._cli.app import main

main()
