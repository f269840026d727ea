// What is stored goes by the OIDs of tables and the ids of items. This carries it over to where those are others.
interface Numbers {
  tableOid(oid: number): number;
  /** Absent where the items keep their ids. */
  item?(id: number): number;
}

export function renumbered<T>(stored: T, numbers: Numbers): T {
  return JSON.parse(JSON.stringify(stored), (key, value: unknown) => {
    if (typeof value !== "number") return value;
    if (key === "tableOid") return numbers.tableOid(value);
    if (key === "id" || key === "oid" || key === "of") return numbers.item?.(value) ?? value;
    // The columns may have other numbers too, as after a restore from a dump.
    return key === "restores" ? -1 : value;
  });
}
