"""Networks without hardware: virtual boards, virtual air and the simulator."""
