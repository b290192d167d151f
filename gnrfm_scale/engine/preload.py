"""The fork server's last import: it keeps what was loaded before in pages that workers share."""

import gc

gc.freeze()  # else a worker's first collection copies every page that it shares
