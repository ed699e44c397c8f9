from georisk.cli import main

main()
