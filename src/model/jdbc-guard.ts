// The JDBC driver reads no PGOPTIONS. It does take defaults from a resource on any class path, so the guard goes there.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Writes the resource below `folder`, and returns the variables that make every JVM of a command find it. */
export function guardJdbc(folder: string, setting: string, env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const classPath = join(folder, "java");
  const driver = join(classPath, "org", "postgresql");
  mkdirSync(driver, { recursive: true });
  writeFileSync(join(driver, "driverconfig.properties"), `options=-c ${setting}\n`);
  return {
    JAVA_TOOL_OPTIONS: `${env.JAVA_TOOL_OPTIONS ?? ""} "-Xbootclasspath/a:${classPath}"`.trim(),
    // A daemon that is running already has no guard, and a new one would keep it for the user's own builds.
    GRADLE_OPTS: `${env.GRADLE_OPTS ?? ""} -Dorg.gradle.daemon=false`.trim(),
  };
}
