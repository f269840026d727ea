// The framing of PostgreSQL's protocol, version 3.

const MAX_BYTES = 256 * 1024 * 1024;
const MAX_STARTUP_BYTES = 10_000;

export class ProtocolError extends Error {}

export interface Frame {
  /** Empty for a start-up message, which has none. */
  readonly type: string;
  readonly body: Buffer;
}

/** Cuts a stream of bytes into messages. */
export class Frames {
  private chunks: Buffer[] = [];
  private size = 0;

  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.size += chunk.length;
  }

  /** Undefined until a whole message is there. `isSmall` keeps a stranger from filling the memory. */
  next({ isStartup = false, isSmall = isStartup }: { isStartup?: boolean; isSmall?: boolean } = {}): Frame | undefined {
    const start = isStartup ? 0 : 1;
    if (this.size < start + 4) return undefined;
    const length = this.first(start + 4).readInt32BE(start);
    if (length < 4 || length > (isSmall ? MAX_STARTUP_BYTES : MAX_BYTES))
      throw new ProtocolError(`a message of ${length} bytes`);
    const end = start + length;
    if (this.size < end) return undefined;
    const bytes = this.first(end);
    this.chunks[0] = bytes.subarray(end);
    this.size -= end;
    return { type: bytes.toString("latin1", 0, start), body: bytes.subarray(start + 4, end) };
  }

  private first(length: number): Buffer {
    const [head] = this.chunks;
    if (head && head.length >= length) return head;
    const whole = Buffer.concat(this.chunks);
    this.chunks = [whole];
    return whole;
  }
}

/** Reads the fields of one message. */
export class Fields {
  private at = 0;

  constructor(private readonly body: Buffer) {}

  text(): string {
    const end = this.body.indexOf(0, this.at);
    if (end < 0) throw new ProtocolError("a text that does not end");
    return this.bytes(end + 1 - this.at)
      .subarray(0, -1)
      .toString();
  }

  int16(): number {
    return this.bytes(2).readUInt16BE();
  }

  int32(): number {
    return this.bytes(4).readInt32BE();
  }

  bytes(length: number): Buffer {
    if (length < 0 || this.at + length > this.body.length) throw new ProtocolError("a message that is cut short");
    return this.body.subarray(this.at, (this.at += length));
  }

  rest(): Buffer {
    return this.bytes(this.body.length - this.at);
  }
}

/** A string ends with a zero, and a number takes four bytes. */
export function frame(type: string, ...parts: readonly (string | number | Buffer)[]): Frame {
  const encoded = parts.map((part) =>
    typeof part === "string" ? Buffer.from(`${part}\0`) : typeof part === "number" ? int32(part) : part,
  );
  return { type, body: Buffer.concat(encoded) };
}

export function bytesOf(frames: readonly Frame[]): Buffer {
  return Buffer.concat(frames.flatMap(({ type, body }) => [Buffer.from(type, "latin1"), int32(body.length + 4), body]));
}

export function errorFrame(code: string, message: string, severity = "ERROR"): Frame {
  return frame("E", `S${severity}`, `V${severity}`, `C${code}`, `M${message}`, "");
}

/** The fields of an error, by their letters. */
export function fieldsOfError({ body }: Frame): Partial<Record<string, string>> {
  const fields = body.toString().split("\0");
  return Object.fromEntries(fields.map((field) => [field.charAt(0), field.slice(1)]));
}

function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}
