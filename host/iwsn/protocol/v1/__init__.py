"""Version 1 of the wire, which the first release's boards speak. Import it only from here.

`Version1` turns its messages into the same records as version 2 gives, so the rest of the host
cannot tell them apart. `TextLine` is the serial line of a gateway that still has that firmware.
"""

from iwsn.protocol.v1.door import FLAG as FLAG
from iwsn.protocol.v1.door import Version1 as Version1
from iwsn.protocol.v1.door import is_old_board as is_old_board
from iwsn.protocol.v1.door import is_old_record as is_old_record
from iwsn.protocol.v1.text_line import TextLine as TextLine
