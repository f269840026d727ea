import type { ComponentChildren, VNode } from "preact";

export function Icon({ name }: { name: string }): VNode {
  return <span class={`codicon codicon-${name}`} aria-hidden="true" />;
}

interface IconButtonProps {
  readonly icon: string;
  readonly label: string;
  readonly onClick: () => void;
  readonly tabIndex?: number;
}

export function IconButton({ icon, label, onClick, tabIndex }: IconButtonProps): VNode {
  return (
    <button type="button" class="icon-button" title={label} aria-label={label} tabIndex={tabIndex} onClick={onClick}>
      <Icon name={icon} />
    </button>
  );
}

interface ButtonProps {
  readonly look?: "primary" | "secondary" | "link";
  readonly disabled?: boolean;
  readonly title?: string;
  readonly onClick: () => void;
  readonly children: ComponentChildren;
}

/** A disabled button stays focusable, so that the keyboard does not lose its place while the page is busy. */
export function Button({ look = "secondary", disabled, title, onClick, children }: ButtonProps): VNode {
  return (
    <button type="button" class={look} title={title} aria-disabled={disabled} onClick={disabled ? undefined : onClick}>
      {children}
    </button>
  );
}

export type Ticked = "all" | "some" | "none";

export function tickedOf(selected: number, total: number): Ticked {
  return selected === 0 ? "none" : selected === total ? "all" : "some";
}

interface CheckboxProps {
  readonly label: string;
  readonly ticked: Ticked;
  readonly tabIndex?: number;
  readonly onChange: (ticked: boolean) => void;
}

export function Checkbox({ label, ticked, tabIndex, onChange }: CheckboxProps): VNode {
  return (
    <input
      type="checkbox"
      class="codicon"
      aria-label={label}
      tabIndex={tabIndex}
      checked={ticked === "all"}
      indeterminate={ticked === "some"}
      onChange={() => onChange(ticked !== "all")}
    />
  );
}

interface CardProps {
  readonly tone: "info" | "success" | "warning" | "error";
  readonly icon: string;
  readonly title: string;
  readonly children?: ComponentChildren;
}

export function Card({ tone, icon, title, children }: CardProps): VNode {
  return (
    <div class={`card ${tone}`}>
      <Icon name={icon} />
      <div class="card-body">
        <h2>{title}</h2>
        {children}
      </div>
    </div>
  );
}

export function Sentences({ sentences }: { sentences: readonly string[] }): VNode {
  return (
    <>
      {sentences.map((sentence) => (
        <p>{sentence}</p>
      ))}
    </>
  );
}

export function Fact({ icon, term, value }: { icon: string; term: string; value: string }): VNode {
  return (
    <div title={term}>
      <dt>
        <Icon name={icon} />
        <span class="unseen">{term}</span>
      </dt>
      <dd>{value}</dd>
    </div>
  );
}

interface RowsTableProps {
  readonly label: string;
  readonly columns: readonly string[];
  readonly rows: readonly (readonly (string | null)[])[];
}

export function RowsTable({ label, columns, rows }: RowsTableProps): VNode {
  return (
    <div class="sample" role="group" aria-label={label} tabIndex={0}>
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th scope="col">{column}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr>
              {row.map((value) => (
                <td title={value ?? undefined}>{value ?? <i>NULL</i>}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
