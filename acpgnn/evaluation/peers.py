PEERS=()
run_peer=None
