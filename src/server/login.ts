/** Role, host, port and database. A stored password is kept under this, so it is never sent to another server. */
export function loginOf(url: string): string {
  const { username, host, pathname, searchParams } = new URL(url);
  const socket = searchParams.get("host");
  return `${username}@${host}${pathname}${socket ? ` (${socket})` : ""}`;
}
