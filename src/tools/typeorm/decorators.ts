import { dirname } from "node:path";
import type TypeScript from "typescript";
import { UserError } from "../../errors";

/**
 * Compiles with the workspace's TypeScript and its type checker. TypeORM infers a column's type from decorator
 * metadata, which is only right when the compiler can follow imported types.
 */
export class DecoratorCompiler {
  private readonly roots = new Set<string>();
  private program: TypeScript.Program | undefined;

  constructor(private readonly typescript: () => typeof TypeScript) {}

  /** Files that will be asked for, so that one program serves them all. */
  expect(files: readonly string[]): void {
    for (const file of files) this.roots.add(file);
  }

  compile(file: string): string {
    const ts = this.typescript();
    if (typeof ts.createProgram !== "function") {
      throw new UserError("model", `TypeScript ${ts.version} has no compiler API to read the entities with.`, {
        cure: "Name the built JavaScript of the data source as the model, or install TypeScript 5 or 6.",
      });
    }
    if (!this.program?.getRootFileNames().includes(file) && !this.canEmit(file)) {
      this.program = ts.createProgram([...this.roots.add(file)], optionsFor(ts, file), undefined, this.program);
    }
    const source = this.program?.getSourceFile(file);
    const [mistake] = this.program?.getSyntacticDiagnostics(source) ?? [];
    if (mistake) {
      const { line, character } = mistake.file.getLineAndCharacterOfPosition(mistake.start);
      throw new UserError("model", ts.flattenDiagnosticMessageText(mistake.messageText, "\n"), {
        cure: "Correct the syntax.",
        location: { file, line: line + 1, column: character + 1 },
      });
    }
    let code = "";
    this.program?.emit(source, (_, text) => (code = text));
    return code;
  }

  /** A file of another package of the workspace is emitted only as a root. */
  private canEmit(file: string): boolean {
    const source = this.program?.getSourceFile(file);
    return source !== undefined && !this.program?.isSourceFileFromExternalLibrary(source);
  }
}

function optionsFor(ts: typeof TypeScript, file: string): TypeScript.CompilerOptions {
  const tsconfig = ts.findConfigFile(dirname(file), ts.sys.fileExists);
  const host = { ...ts.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic: () => undefined };
  const own = tsconfig ? ts.getParsedCommandLineOfConfigFile(tsconfig, {}, host)?.options : undefined;
  const { paths, baseUrl, pathsBasePath, strict, strictNullChecks, esModuleInterop = true } = own ?? {};
  return {
    ...{ paths, baseUrl, pathsBasePath, strict, strictNullChecks, esModuleInterop },
    target: ts.ScriptTarget.ES2021,
    module: ts.ModuleKind.CommonJS,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    inlineSourceMap: true,
    lib: ["lib.es2021.d.ts"],
    // Buffer, which is bytea, is the one global type that a column takes from Node's.
    types: ["node"],
  };
}
