"""What counts as a fault in tshark's eyes."""

EXCUSED = [
    # It reads the Typed Wildcard FEC of an End-of-LIB (RFC 5918) as a pseudowire's.
    "ldp.msg.tlv.status.data == 0x2f",
    # It knows the Graceful Shutdown TLV's number as the MAC TLV's.
    "ldp.msg.tlv.type == 0x0404",
    # It warns of every targeted Hello that it does not offer GTSM.
    "ldp.msg.tlv.hello.targeted == 1 && !_ws.malformed",
    # Version 4.0 has no dissector for the bodies of OSPFv3's TE and E-Router LSAs.
    'all _ws.expert.message matches "^Unknown LSA Type (10|33)$"',
]
FAULTY = "(_ws.malformed || _ws.expert.severity >= warning)" + "".join(
    f" && !({condition})" for condition in EXCUSED
)
