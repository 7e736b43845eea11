// Reads what packing.py wrote.

const ARRAYS = { uint8: Uint8Array, int32: Int32Array, float32: Float32Array };

async function inflated(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpacked(part) {
  if (part === null || typeof part !== "object") return part;
  if (!part.packed) {
    for (const key of Object.keys(part)) part[key] = await unpacked(part[key]);
    return part;
  }
  const planes = await inflated(part.text);
  if (part.packed === "json") return JSON.parse(new TextDecoder().decode(planes));
  const Type = ARRAYS[part.packed], width = Type.BYTES_PER_ELEMENT, count = planes.length / width;
  if (width === 1) return planes;
  const bytes = new Uint8Array(planes.length);
  for (let byte = 0; byte < width; byte++) {
    for (let at = 0; at < count; at++) bytes[at * width + byte] = planes[byte * count + at];
  }
  return new Type(bytes.buffer);
}
