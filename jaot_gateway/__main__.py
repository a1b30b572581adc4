from jaot_gateway.cli import main

main()
