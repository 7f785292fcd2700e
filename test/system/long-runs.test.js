// The random runs of the cheaper tiers, at their full length. See `chooseLength`.
import '../access/grants-property.test.js';
import '../browse/listing.test.js';
import '../http/parsers.test.js';
import '../process/store/model.test.js';
