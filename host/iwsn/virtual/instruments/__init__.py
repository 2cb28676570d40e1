"""The instruments that the lab and the simulator wire to their boards, made from data sheets."""
