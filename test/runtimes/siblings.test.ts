import { installTools } from "../model/tools";
import { alembic, django, laravel, rails } from "../frameworks/projects";
import { siblingStories } from "../frameworks/support";

for (const [name, framework] of Object.entries({ Django: django, Alembic: alembic, Rails: rails, Laravel: laravel })) {
  describe(name, function () {
    this.timeout(240_000);
    before(installTools);
    siblingStories(framework);
  });
}
