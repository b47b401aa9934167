from sfera.cli import main

main()
