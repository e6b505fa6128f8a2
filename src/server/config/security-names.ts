// A setting that was meant to protect the server must not be ignored, however it is spelt.

export const TLS_KEYS = ["tlsCaFile", "tlsCertFile", "tlsKeyFile", "tlsCrlFile"] as const;

const TLS_WORD =
  /^(m?tls|ssl|x509|crl|revo[ck])|(tls|ssl)$|^(ca|client|server)?cert(s|ificates?)?(file|path)?$|^(ca|pem|cafile|capath|keyfile|truststore|keystore)$/;
const TLS_PHRASE = /\b(key (file|path)|private key|(trust|key) store)\b/;

/** The remedy, if an unknown name looks like a security setting. `spell` gives a key as the user would write it. */
export function securityRemedy(name: string, spell: (key: string) => string): string | undefined {
  const spaced = name.slice(0, 200).replace(/([a-z])([A-Z])/g, "$1 $2");
  const words = spaced.toLowerCase().split(/[^a-z0-9]+/);
  const list = (...keys: string[]): string => keys.map(spell).join(", ");
  if (words.some((word) => TLS_WORD.test(word)) || TLS_PHRASE.test(words.join(" "))) {
    return `it looks like a TLS setting, so it cannot be ignored; those are ${list(...TLS_KEYS)}`;
  }
  if (!words.some((word) => word.startsWith("audit"))) return undefined;
  return `it looks like an audit setting, so it cannot be ignored; the only one is ${list("auditLogFile")}`;
}
