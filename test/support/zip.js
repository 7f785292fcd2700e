/** The names in a zip's directory. No file in it may hold the directory's signature. */
export function namesInZip({ bytes }) {
  const signature = 'PK\x01\x02';
  const names = [];
  for (let at = bytes.indexOf(signature); at >= 0; at = bytes.indexOf(signature, at + 46)) {
    names.push(bytes.toString('utf8', at + 46, at + 46 + bytes.readUInt16LE(at + 28)));
  }
  return names.sort();
}
