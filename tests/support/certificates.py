"""A lab's own authority, and what it issues."""

import trustme


class Authority:
    def __init__(self, folder, name="ca"):
        self._folder, self._ca, self.file = folder, trustme.CA(), folder / f"{name}.crt"
        self._ca.cert_pem.write_to_path(self.file)

    def issue(self, name, host="127.0.0.1", **options):
        """The files of the certificate and of its key."""
        made = self._ca.issue_cert(host, common_name=name, **options)
        cert, key = (self._folder / f"{self.file.stem}-{name}.{end}" for end in ("crt", "key"))
        made.cert_chain_pems[0].write_to_path(cert)
        made.private_key_pem.write_to_path(key)
        return cert, key
