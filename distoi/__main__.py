from distoi.cli import main

main()
