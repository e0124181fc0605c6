from acpgnn.cli import main

main()
