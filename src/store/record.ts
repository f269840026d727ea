import * as v from "valibot";
import type { Session } from "../postgres/session";
import { concealedJson, revealedJson } from "../secrets";
import { parseStored, type Format } from "./format";
import { Store } from "./store";

/** One named JSON value of a database. A change rolls back with a savepoint. */
export class StoredRecord<T extends { readonly version: number }> {
  private readonly format: Format<T>;

  constructor(
    private readonly name: string,
    version: T["version"],
    shape: v.GenericSchema<unknown, T>,
  ) {
    this.format = { name: `The ${name} record`, version, shape };
  }

  read(session: Session): Promise<T | undefined> {
    return this.readAs(session, this.format);
  }

  /** Replaces the record, unless a newer Lockstep wrote it. */
  async write(session: Session, value: T): Promise<void> {
    await this.replace(session, (await Store.of(session).files()).putText(concealedJson(value)));
  }

  remove(session: Session): Promise<void> {
    return this.replace(session, undefined);
  }

  private async readAs<Value>(session: Session, format: Format<Value>): Promise<Value | undefined> {
    const store = Store.of(session);
    const file = (await store.state()).records[this.name];
    const files = await store.files();
    return file === undefined ? undefined : parseStored(revealedJson(files.getText(file)), format, files.cure);
  }

  private async replace(session: Session, file: string | undefined): Promise<void> {
    const old = await this.readAs(session, { ...this.format, shape: v.unknown() });
    if (old === undefined && file === undefined) return;
    await Store.of(session).draft.change((state) => {
      const others = Object.fromEntries(Object.entries(state.records).filter(([name]) => name !== this.name));
      return { ...state, records: file === undefined ? others : { ...others, [this.name]: file } };
    });
  }
}
